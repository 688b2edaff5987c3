"""A small cascade as clean text files, for tests that change one thing in them."""

import datetime

import numpy as np

MONTHS = [datetime.date(1999 + (m + 10) // 12, (m + 10) % 12 + 1, 1) for m in range(14)]
CLEAN = {
    "plants": """plant,downstream,min_level_m,max_level_m,initial_level_m,final_level_m,\
capacity_mw,max_turbine_flow_m3s,power_coefficient,min_outflow_m3s
Upper,Lower,200,220.5,210,210,1200,900,8.5,
Lower,,100,100,100,100,300,1500,8.25,20
""",
    "level_storage": "plant,level_m,storage_hm3\nUpper,195,100.5\nUpper,210,1500\nUpper,225,4000\n",
    "tailwater": "plant,outflow_m3s,tailwater_m\nUpper,0,101.5\nUpper,2000,104\nLower,0,60\n",
    "inflow": "month,Upper_m3s,Lower_m3s\n"
    + "".join(f"{day:%Y-%m},{300.5 + 100 * i},{i - 3}\n" for i, day in enumerate(MONTHS)),
}


def write(folder, change=lambda text: text, only=None, encoding="utf-8", **more):
    for name, text in (CLEAN | more).items():
        text = change(text) if only in (None, name) else text
        (folder / f"{name}.csv").write_bytes(text.encode(encoding))
    return folder


def assert_clean(cascade):
    upper, lower = cascade.plants
    assert (upper.downstream, lower.downstream) == (lower.name, None)
    numbers = (
        upper.max_level,
        upper.capacity,
        upper.min_outflow,
        lower.power_coefficient,
        lower.min_outflow,
    )
    np.testing.assert_allclose(numbers, [220.5, 1200, 0, 8.25, 20])
    np.testing.assert_allclose(upper.level_storage, [[195, 100.5], [210, 1500], [225, 4000]])
    np.testing.assert_allclose(upper.tailwater, [[0, 101.5], [2000, 104]])
    np.testing.assert_allclose(
        cascade.local_inflow, [300.5 + 100 * np.arange(14), np.arange(14) - 3], atol=1e-9
    )
    assert cascade.case().periods == [f"{day:%Y-%m}" for day in MONTHS]
