"""What the tests of remote products serve, and the secrets that guard it."""

import shutil
import time
import traceback

import pytest

from frmap import FrmapError
from tests.products import nisar
from tests.products.sample import acquisition, noise

TOKEN = "eyJ0eXAi.hush-token"
BEARER = {"headers": {"Authorization": f"Bearer {TOKEN}"}}
#: A client that escapes this query anew breaks it.
SIGNATURE = "X-Amz-Credential=AKIA%2F2026%3Aa~b&X-Amz-Signature=hush%2Bsignature"
PIXELS = noise((96, 80))


def granule(folder, pixels=PIXELS, **options):
    return nisar.write(folder, pixels, acquisition(), **{"chunks": (32, 32), **options})


def zipped(folder, name):
    """The path of NAME.zip, which holds the files of `folder`."""
    return type(folder)(shutil.make_archive(str(name), "zip", folder))


def refusal(attempt):
    """The message. No secret may show, even in the traceback's causes."""
    with pytest.raises(FrmapError) as caught:
        attempt()
    assert "hush" not in "".join(traceback.format_exception(caught.value))
    return str(caught.value)


def mean_power(scene):
    """For a child process."""
    return float(abs(scene.hv.compute(scheduler="synchronous")).mean())


def hold_for_ever(scene, flag):
    """For a child process."""
    flag.touch()
    time.sleep(600)
