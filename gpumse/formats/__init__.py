"""Users' data files as labelled arrays: the Lowestoft suite, CSV and xlsx."""

from gpumse.data.plus_group import check_oldest_age, propose_plus_group
from gpumse.formats.data import Data
from gpumse.formats.inspection import Findings, inspect_data
from gpumse.formats.lowestoft.fleets import read_lowestoft_fleets
from gpumse.formats.lowestoft.table import read_lowestoft_table
from gpumse.formats.lowestoft.writer import write_lowestoft
from gpumse.formats.reading import read_data, read_lowestoft
from gpumse.formats.spreadsheet.reader import read_table

__all__ = [
    "Data",
    "Findings",
    "check_oldest_age",
    "inspect_data",
    "propose_plus_group",
    "read_data",
    "read_lowestoft",
    "read_lowestoft_fleets",
    "read_lowestoft_table",
    "read_table",
    "write_lowestoft",
]
