"""Tables as journals and agencies print them: wide, with stacked headers, or with several numbers in a cell."""
