from jaxmrit._devices import compiler


def test_a_refused_option_takes_no_other_with_it(monkeypatch):
    wanted = {"xla_cpu_no_such_option": False, "xla_backend_optimization_level": 2}
    monkeypatch.setattr(compiler, "_CPU_OPTIONS", wanted)
    assert compiler._cpu_options.__wrapped__() == {"xla_backend_optimization_level": 2}
