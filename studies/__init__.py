"""The verbs, in a room for each kind of question. Here is what they all use: results, progress and workers."""
