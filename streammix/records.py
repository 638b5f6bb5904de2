"""The base of the typed records that results are made of."""

from typing import Any

from pydantic import BaseModel, ConfigDict


class Record(BaseModel):
    """A field that was never set is left out of the JSON."""

    model_config = ConfigDict(defer_build=True, use_attribute_docstrings=True)

    def __getitem__(self, name: str) -> Any:
        """For a field whose name is a setting."""
        if name not in type(self).model_fields:
            raise KeyError(name)
        return getattr(self, name)

    def as_dict(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_unset=True)

    def take(self, other: "Record", *names: str) -> None:
        """Set the fields that the other has set: all, or those named."""
        for name in other.model_fields_set.intersection(names or other.model_fields_set):
            setattr(self, name, getattr(other, name))
