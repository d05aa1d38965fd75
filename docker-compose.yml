# A Dask cluster on one machine, with JupyterLab and a batch job. See docs/clusters.md.
name: frmap

x-frmap: &frmap
  build:
    context: .
    args:
      UID: ${FRMAP_UID:-1000}
  init: true
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]
  volumes:
    # FRMAP_DATA=./folder puts a folder of the host in place of the volume.
    - ${FRMAP_DATA:-data}:/data

services:
  scheduler:
    <<: *frmap
    command: dask scheduler --host scheduler --port 8786 --dashboard-address scheduler:8787
    # The scheduler's own port runs whatever code it is sent, so it is not published.
    ports:
      - 127.0.0.1:8787:8787
    restart: unless-stopped

  worker:
    <<: *frmap
    command: dask worker tcp://scheduler:8786 --nthreads 2 --no-dashboard --dashboard-address 127.0.0.1:0
    depends_on: [scheduler]
    deploy:
      replicas: 2
    restart: unless-stopped

  jupyter:
    <<: *frmap
    command: jupyter lab --ip 0.0.0.0 --port 8888 --no-browser
    depends_on: [scheduler]
    environment:
      DASK_SCHEDULER_ADDRESS: tcp://scheduler:8786
      DASK_DISTRIBUTED__DASHBOARD__LINK: http://127.0.0.1:8787/status
      # Passed on if it is set. Otherwise JupyterLab makes a token and prints it in its log.
      JUPYTER_TOKEN:
    ports:
      - 127.0.0.1:8888:8888

  job:
    <<: *frmap
    command: frmap batch "/data/scenes/*" --output /data/results --scheduler tcp://scheduler:8786 --wait 120
    depends_on: [scheduler, worker]
    environment:
      DASK_DISTRIBUTED__DASHBOARD__LINK: http://127.0.0.1:8787/status
    profiles: [job]

volumes:
  data:
