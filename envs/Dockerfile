# From the top of the checkout: docker build --file envs/Dockerfile --tag longshape .
# This definition has never been built; see docs/installation.md.
FROM python:3.11-slim-bookworm

COPY envs /opt/source/envs
RUN sh /opt/source/envs/debian.sh g++ $(cat /opt/source/envs/debian-packages.txt) && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/source/
COPY src /opt/source/src
COPY workflow /opt/source/workflow
RUN pip install --no-cache-dir --constraint /opt/source/envs/constraints.txt /opt/source

# A user of the image may have no home folder.
ENV XDG_CACHE_HOME=/tmp/cache MPLCONFIGDIR=/tmp/cache/matplotlib
WORKDIR /study
ENTRYPOINT ["longshape"]
CMD ["--help"]
