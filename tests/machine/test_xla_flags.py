from seirjax.machine import xla_flags


def test_a_library_is_scanned_once_and_again_when_it_changes(tmp_path, monkeypatch):
    library = tmp_path / "xla.so"
    library.write_bytes(b"xla_cpu_prefer_vector_width\0 xla_cpu_use_fusion_emitters, retired")
    monkeypatch.setattr(xla_flags, "_xla_library", lambda: library)
    expected = "--mine=1 --xla_cpu_prefer_vector_width=512"
    assert xla_flags.extended("--mine=1", None) == xla_flags.extended("--mine=1", tmp_path) == expected
    with monkeypatch.context() as patch:
        patch.setattr(xla_flags, "_scan", None)
        assert xla_flags.extended("--mine=1", tmp_path) == expected
        assert xla_flags.extended("--xla_cpu_prefer_vector_width=128", tmp_path) == "--xla_cpu_prefer_vector_width=128"
    library.write_bytes(b"none of them")
    assert xla_flags.extended("", tmp_path) == ""
