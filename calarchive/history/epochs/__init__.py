"""Judge each solution against its neighbours in time: statuses and epochs."""
