"""Runs in which a mapped file is cut short under the kernel, for child processes."""

import faulthandler
import os

import numpy as np

import frmap
from frmap.pixels.bus_errors import allow_handler
from frmap.pixels.mapped import MappedRaster
from tests import jobs


def command_while_truncated(victim, *words):
    """`victim` is cut just after it is first mapped by a task, as a download starting anew does."""
    read = MappedRaster.read

    def read_and_cut(self, rows, columns):
        view = read(self, rows, columns)
        if self.path == victim and rows.stop - rows.start > 64:
            os.truncate(victim, 0)
        return view

    MappedRaster.read = read_and_cut
    allow_handler()
    return jobs.frmap(*words)


def read_with_a_passing_fault(path, victim):
    """The file looks untouched afterwards, as it does when its disk has failed for a moment."""
    from frmap.pixels.read_checks import checked_reads
    from frmap.scene.dataset import source_of

    allow_handler()
    source, content, before = source_of(frmap.open_scene(path)), victim.read_bytes(), victim.stat()
    try:
        with checked_reads():
            blocks = source.read(slice(0, source.shape[0]), slice(0, source.shape[1]))
            os.truncate(victim, 0)
            np.array(blocks)
            victim.write_bytes(content)
            os.utime(victim, ns=(before.st_atime_ns, before.st_mtime_ns))
    except frmap.FrmapError as error:
        return str(error)
    return "no error"


def touch_a_truncated_mapping_of_ones_own(path, own):
    faulthandler.disable()
    allow_handler()
    frmap.open_scene(path).compute()
    values = np.memmap(own, np.uint8, "w+", shape=2**16)
    os.truncate(own, 0)
    values.sum()
