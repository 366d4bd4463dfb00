"""The methods by which fields and results are shown and written."""


class FieldOutput:
    pass


class ResultOutput:
    pass
