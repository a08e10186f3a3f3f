"""Array types, errors, files, validation and compilation."""

from cbmp_gym._utils.arrays import Array, Bools, Floats, Ints
from cbmp_gym._utils.errors import (
    GridWarning,
    InputError,
    require_choice,
    require_whole,
    unexpected_keyword,
    unknown_name,
)
from cbmp_gym._utils.files import PathLike, atomic_write, decode_unicode, read_arrays, write_arrays
from cbmp_gym._utils.installation import PACKAGE_VERSION, require_extra
from cbmp_gym._utils.jit import (
    UNCOUNTED,
    Function,
    inlined,
    kernel,
    kernel_using,
    local_copy,
    record,
    require_compiler,
    row_kernel,
)
from cbmp_gym._utils.parameters import Count, Flag, NonNegative, Parameters, Positive
