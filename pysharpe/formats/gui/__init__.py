"""Projects saved by SHARPE's GUI. The format is undocumented: what no known file shows is refused, not guessed."""
