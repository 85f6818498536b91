# From the top of the checkout: docker build --file envs/Dockerfile --tag longshape .
# This definition has never been built; see docs/installation.md.
FROM python:3.11-slim-bookworm

COPY envs /opt/source/envs
RUN sh /opt/source/envs/debian.sh g++ $(cat /opt/source/envs/debian-packages.txt) && rm -rf /var/lib/apt/lists/*

COPY pyproject.toml README.md /opt/source/
COPY src /opt/source/src
COPY workflow /opt/source/workflow
RUN pip install --no-cache-dir --constraint /opt/source/envs/constraints.txt /opt/source

# No cache folder is set. Apptainer shares /tmp with the host, where a fixed name would belong to its first user;
# for a user without a writable home, longshape makes a temporary folder of that user's own.
RUN mkdir --mode 1777 /study
WORKDIR /study
ENTRYPOINT ["longshape"]
CMD ["--help"]
