def salvaged(state):
    pass
