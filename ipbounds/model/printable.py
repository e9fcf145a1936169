"""How answers show themselves."""

from abc import ABC, abstractmethod
from html import escape


class Printable(ABC):
    """An answer that shows its summary at a prompt and in a notebook. A dataclass needs `repr=False`."""

    @abstractmethod
    def __str__(self) -> str: ...

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(str(self))}</pre>"
