"""What a spreadsheet shows for a formula that failed. Saved as CSV, such a cell is written as it is shown."""

import polars as pl

_ERRORS_BY_LANGUAGE = {  # Excel translates them. A spelling that an earlier language has is not repeated.
    "English": "#DIV/0! #VALUE! #REF! #NUM! #NAME? #NULL! #SPILL! #CALC! #ERROR!",  # #N/A is among MISSING_WORDS.
    "German": "#WERT! #BEZUG! #ZAHL! #NV #ÜBERLAUF! #KALK!",
    "French": "#VALEUR! #NOMBRE! #NOM? #NUL!",
    "Spanish": "#¡DIV/0! #¡VALOR! #¡REF! #¡NUM! #¿NOMBRE? #¡NULO! #N/D",
    "Italian": "#VALORE! #RIF! #NOME? #NULLO!",
    "Portuguese": "#VALOR! #NÚM! #NULO!",
    "Dutch": "#DEEL/0! #DELING.DOOR.0! #WAARDE! #VERW! #GETAL! #NAAM? #LEEG! #N/B",
    "Danish": "#DIVISION/0! #VÆRDI! #REFERENCE! #NAVN? #I/T",
    "Norwegian": "#VERDI!",
    "Swedish": "#VÄRDEFEL! #REFERENS! #OGILTIGT! #NAMN? #SKÄRNING! #SAKNAS! #SAKNAS",
    "Finnish": "#JAKO/0! #ARVO! #VIITTAUS! #LUKU! #NIMI? #TYHJÄ! #PUUTTUU! #PUUTTUU",
    "Polish": "#DZIEL/0! #ARG! #ADR! #LICZBA! #NAZWA? #ZERO! #N/D!",
    "Czech": "#DĚLENÍ_NULOU! #HODNOTA! #ODKAZ! #ČÍSLO! #NÁZEV? #NENÍ_K_DISPOZICI",
    "Hungarian": "#ZÉRÓOSZTÓ! #ÉRTÉK! #HIV! #SZÁM! #NÉV? #NULLA! #HIÁNYZIK",
    "Turkish": "#SAYI/0! #DEĞER! #BAŞV! #SAYI! #AD? #BOŞ! #YOK",
    "Russian": "#ДЕЛ/0! #ЗНАЧ! #ССЫЛКА! #ЧИСЛО! #ИМЯ? #ПУСТО! #Н/Д",  # noqa: RUF001
}
_LIBREOFFICE_ERRORS = (f"Err:{code}" for code in range(501, 541))

ERROR_CELLS = frozenset({*" ".join(_ERRORS_BY_LANGUAGE.values()).split(), *_LIBREOFFICE_ERRORS})
"""The errors, exactly as spreadsheets spell them."""


def is_error_cell(text: pl.Series) -> pl.Series:
    """Mark the cells of trimmed text that hold a spreadsheet's error."""
    return text.is_in(list(ERROR_CELLS)).fill_null(value=False)
