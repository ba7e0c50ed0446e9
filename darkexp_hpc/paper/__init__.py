"""The method, tables and figures of C. Destri, "Cored DARKexp systems with finite size".

The method shares no discretisation with `solver`, so each is a check on the other.
"""
