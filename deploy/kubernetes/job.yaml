# One run on a cluster of its own. It needs the Dask operator, your image's name, and your URLs.
apiVersion: kubernetes.dask.org/v1
kind: DaskJob
metadata:
  name: cubesar-run
spec:
  cluster:
    spec:
      worker:
        replicas: 8
        spec:
          securityContext: &pod
            runAsNonRoot: true
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: worker
              image: cubesar
              args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 8GB]
              envFrom: &credentials
                - secretRef: {name: cubesar-storage, optional: true}
              resources:
                requests: {cpu: "2", memory: 8G}
                limits: {memory: 8G}
      scheduler:
        spec:
          securityContext: *pod
          containers:
            - name: scheduler
              image: cubesar
              args: [dask, scheduler, --port, "8786", --dashboard-address, ":8787"]
              ports:
                - {name: tcp-comm, containerPort: 8786, protocol: TCP}
                - {name: http-dashboard, containerPort: 8787, protocol: TCP}
              readinessProbe:
                httpGet: {port: http-dashboard, path: /health}
              resources:
                requests: {cpu: "1", memory: 8G}
        # Inside the cluster only: whoever reaches a scheduler can run any code.
        service:
          type: ClusterIP
          selector:
            dask.org/cluster-name: cubesar-run
            dask.org/component: scheduler
          ports:
            - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
            - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
  job:
    spec:
      securityContext: *pod
      # A run that is started again resumes.
      restartPolicy: OnFailure
      containers:
        - name: job
          image: cubesar
          args:
            - cubesar
            - run
            - s3://bucket/stack.zarr
            - -o
            - s3://bucket/result.zarr
            - --scheduler
            - $(DASK_SCHEDULER_ADDRESS)
          envFrom: *credentials
          resources:
            requests: {cpu: "1", memory: 8G}
