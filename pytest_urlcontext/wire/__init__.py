"""Reading what went over the wire, in three steps: `http`, then `apis`, then `calls`.

Nothing here touches a file, a clock or a socket.
"""
