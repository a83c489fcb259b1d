"""The saving aboard: the real ship beside a simulated twin that meets the same load under another controller.

Both are entered in the same accounts as any simulated voyage.
"""
