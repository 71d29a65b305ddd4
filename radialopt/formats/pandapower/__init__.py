"""pandapower nets: their tables read as plain data, their conversion to a case, and a plan's way back.

`branches` makes a link of each element. `conversion` then passes the links through `couplers`, `idle` and `parallel`.
`unread` refuses the rest, `frozen` names the choices that stay shut, and `switching` takes a plan back to the net.
"""
