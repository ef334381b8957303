from .chains.chain import Chain as Chain
from .chains.chain_reader import read_chain as read_chain
from .chains.quote_dates import read_chains as read_chains
from .histories.history import History as History
from .histories.history_reader import read_history as read_history
from .inspection import inspect_files as inspect_files
from .sheets.numeric_table import read_table as read_table
