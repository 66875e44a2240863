from tests.runtime.conftest import private_folders  # noqa: F401
