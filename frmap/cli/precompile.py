"""Fill numba's cache ahead of use, as the Docker image does: python -m frmap.cli.precompile"""

import sys
import warnings

import dask
import numpy as np

import frmap
from frmap.calibration.doppler_taper import DopplerTaper
from frmap.cli.printing import say, show_compiling
from frmap.pixels.jit import KERNELS
from frmap.pixels.kernel_input import NO_MASK, as_lines
from frmap.polarimetry.kernels import store_rotation_terms
from frmap.scene.dataset import CHANNELS, make_covariance_scene
from frmap.scene.metadata import Metadata
from frmap.storage.hdf5 import decode


def main() -> str | None:
    """Run every kernel on small arrays. Returns a complaint if one was left out."""
    show_compiling()
    with warnings.catch_warnings(), dask.config.set(scheduler="synchronous"):
        warnings.simplefilter("ignore", frmap.FrmapWarning)
        _map_and_correct()
        _map_covariances()
    _run_rarer_kernels()
    _decode_chunks()
    if missed := [name for name, kernel in KERNELS.items() if not kernel.signatures]:
        return f"Not compiled: {', '.join(missed)}"
    say(f"All {len(KERNELS)} kernels are compiled.")
    return None


def _map_and_correct() -> None:
    screen = frmap.PowerLawScreen(mean=24, rms=1.0)
    scene = frmap.simulate((4096, 128), vtec=screen, snr_db=30, layer_height=350).compute()
    result = frmap.retrieve(scene, focus="layer")
    frmap.correct(scene, result, phase=True, delay=True).compute()
    frmap.correct(scene, 5.0).compute()
    frmap.estimate(scene, method="wang1").compute()


def _map_covariances() -> None:
    scene = frmap.simulate((128, 128)).compute()
    vectors = np.stack([scene[name].to_numpy() for name in CHANNELS], axis=-1)
    matrices = vectors[..., None] * vectors[..., None, :].conj()
    frmap.retrieve(make_covariance_scene(matrices, Metadata.from_attrs(scene.attrs)), window=16)


def _run_rarer_kernels() -> None:
    quad, pixel = list(np.ones((4, 1, 1), np.complex64)), slice(0, 1)
    DopplerTaper(np.zeros(1), np.ones(1), 1.0, 1.0, 1.0)(quad, pixel, pixel)
    store_rotation_terms(as_lines(quad), NO_MASK, (1, 1), (0, 0), np.empty((4, 1, 1), np.float32))


def _decode_chunks() -> None:
    region, out = (0, 0, 0, 0, 1, 1), np.empty((1, 1), np.uint64)
    # numba compiles separately for bytes that can be written and for those that cannot.
    for raw in (bytes(8), bytearray(8)):
        planes = np.frombuffer(raw, np.uint8).reshape(8, 1, 1)
        decode.unshuffle_singles(planes, region, out)
        decode.unshuffle_reals(planes, region, out.view(np.uint32))
        decode.unshuffle_flags(planes, region, out.view(np.uint16))
        decode.unshuffle_halves(planes, region, out, decode.WIDENED)
        decode.widen_halves(planes.reshape(1, 8).view(np.uint16), region, out, decode.WIDENED)


if __name__ == "__main__":
    sys.exit(main())
