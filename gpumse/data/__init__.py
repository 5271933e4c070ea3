"""A stock's past: its tables, their one check, and the arithmetic that completes them."""

from gpumse.data.stock_data import StockData as StockData
