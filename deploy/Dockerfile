# From the top of the repository: docker build -f deploy/Dockerfile -t cubesar .
FROM python:3.11-slim

# Compiled kernels are cached here, as the package's own folder is not the user's to write.
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
# rasterio's wheels need this library.
RUN apt-get update && apt-get install --yes --no-install-recommends libexpat1 \
    && rm -rf /var/lib/apt/lists/*
COPY pyproject.toml README.md /source/
COPY cubesar /source/cubesar
RUN pip install --no-cache-dir --only-binary :all: "/source[all]" && rm -r /source
RUN useradd --uid 1000 --create-home cubesar
USER 1000
WORKDIR /home/cubesar
CMD ["cubesar", "--help"]
