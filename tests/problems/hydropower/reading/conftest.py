"""Reads the same tables from text files and from a workbook."""

import csv

import openpyxl
import pytest

from problems import hydropower


@pytest.fixture(params=["files", "sheets"])
def read(request, tmp_path):
    def write_and_read(tables, european=False, encoding="utf-8", **options):
        if request.param == "sheets":
            book = openpyxl.Workbook()
            for name, rows in tables.items():
                sheet = book.create_sheet(name)
                for row in rows:
                    sheet.append([None if cell == "" else cell for cell in row])
            book.save(tmp_path / "river.xlsx")
            return hydropower.read(tmp_path / "river.xlsx", **options)
        for name, rows in tables.items():
            if european:
                marks = str.maketrans(",.", ".,")
                rows = [
                    [c if isinstance(c, str) else f"{c:,}".translate(marks) for c in r]
                    for r in rows
                ]
            with open(tmp_path / f"{name}.csv", "w", newline="", encoding=encoding) as stream:
                csv.writer(stream, delimiter=";" if european else ",").writerows(rows)
        return hydropower.read(tmp_path, **options)

    return write_and_read
