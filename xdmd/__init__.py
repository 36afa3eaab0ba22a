from xdmd.errors import InputError, ModelWarning
