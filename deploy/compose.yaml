# A scheduler, workers and one run on this machine. With stack.zarr in ./data:
#   DATA=$PWD/data docker compose -f deploy/compose.yaml run --build --rm job
# The scheduler's port is not published: whoever reaches it can run any code.
x-cubesar: &cubesar
  image: cubesar
  user: "${RUN_AS:-1000}"
  volumes:
    - "${DATA:?Set DATA to the folder of the stack}:/data"

services:
  scheduler:
    <<: *cubesar
    build:
      context: ..
      dockerfile: deploy/Dockerfile
    command: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
    ports:
      - "127.0.0.1:8787:8787"
  worker:
    <<: *cubesar
    command: [dask, worker, "tcp://scheduler:8786", --nthreads, "1", --memory-limit, 4GB]
    depends_on: [scheduler]
    deploy:
      replicas: 2
    mem_limit: 4g
  job:
    <<: *cubesar
    command: [cubesar, run, /data/stack.zarr, -o, /data/result.zarr, --scheduler, "tcp://scheduler:8786"]
    depends_on: [worker]
