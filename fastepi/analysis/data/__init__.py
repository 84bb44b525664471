"""The likelihood of data: density.py scores states, which come from one run or from particles."""
