"""The indirect methods, which solve Pontryagin's conditions: the sweep, its textbook form, and shooting.

None of them calls an NLP solver or sees the direct method's answer.
"""
