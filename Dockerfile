FROM python:3.11-slim

# rasterio's wheels need it, and the slim image leaves it out.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /src/
COPY frmap /src/frmap
RUN pip install --no-cache-dir "/src[s3,notebook]"

# To write to a folder of the host, this must be its owner's id.
ARG UID=1000
RUN useradd --create-home --uid "$UID" frmap \
    && install --directory --owner frmap --group frmap /data /data/scenes /var/cache/frmap
COPY --chown=frmap:frmap pipelines/tutorial.ipynb /data/

# Zips are unpacked on the shared volume, where the workers see them. The compiled kernels are
# outside it, since a volume hides what the image holds there.
ENV FRMAP_CACHE=/data/.cache/frmap NUMBA_CACHE_DIR=/var/cache/frmap
USER frmap
WORKDIR /data
# They are for this machine's processor. On another, each container compiles its own.
RUN python -m frmap.cli.precompile
CMD ["frmap", "--help"]
