from .common.errors import DivergenceError as DivergenceError
from .common.errors import InputError as InputError
from .common.errors import SolverError as SolverError
from .common.errors import TsgError as TsgError
from .common.errors import TsgWarning as TsgWarning
from .files.records import read_record as read_record
from .seismic.record import Record as Record
from .seismic.spectrum import Spectrum as Spectrum
from .seismic.spectrum import response_spectrum as response_spectrum
from .seismic.synthetic import synthetic_record as synthetic_record

__version__: str
