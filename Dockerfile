# With CUDA:  docker build -t cutorch .
# CPU only:   docker build -t cutorch --build-arg TORCH_INDEX=https://download.pytorch.org/whl/cpu .
# With several GPUs, run it with --ipc=host: NCCL needs more shared memory than a container has.
#
# PyTorch's wheels carry their own CUDA libraries, so one base image serves both.
FROM python:3.11-slim-bookworm

# LightGBM needs the system's OpenMP. Debian drops superseded versions, so a pin would break the build.
# hadolint ignore=DL3008
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libgomp1 \
    && rm -rf /var/lib/apt/lists/*

ARG TORCH_INDEX=""
WORKDIR /src
COPY constraints.txt ./
RUN pip install --no-cache-dir ${TORCH_INDEX:+"--index-url=$TORCH_INDEX"} --requirement constraints.txt

COPY pyproject.toml README.md LICENSE ./
COPY conf conf
COPY cutorch cutorch
# EconML has no wheel for Linux on arm64, and the image has no compiler, so there it goes without forests.
RUN if [ "$(uname -m)" = x86_64 ]; then forest=forest,; else forest=; fi \
    && pip install --no-cache-dir --constraint constraints.txt ".[${forest}pycox,formats,docx,cluster]" \
    && useradd --create-home --uid 1000 cutorch \
    && install --directory --owner cutorch /data

# Writable for any --user, who may have no home and no name in the image.
ENV HOME=/tmp USER=cutorch
USER 1000
WORKDIR /data
ENTRYPOINT ["cutorch"]
CMD ["--help"]
