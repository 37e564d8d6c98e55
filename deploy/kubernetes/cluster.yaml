# A standing cluster that grows with its work. It needs the Dask operator, and your image's name.
apiVersion: kubernetes.dask.org/v1
kind: DaskCluster
metadata:
  name: cubesar
spec:
  worker:
    replicas: 1
    spec:
      securityContext: &pod
        runAsNonRoot: true
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: worker
          image: cubesar
          args: [dask, worker, --name, $(DASK_WORKER_NAME), --nthreads, "2", --memory-limit, 8GB]
          envFrom:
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
        dask.org/cluster-name: cubesar
        dask.org/component: scheduler
      ports:
        - {name: tcp-comm, port: 8786, targetPort: tcp-comm, protocol: TCP}
        - {name: http-dashboard, port: 8787, targetPort: http-dashboard, protocol: TCP}
---
apiVersion: kubernetes.dask.org/v1
kind: DaskAutoscaler
metadata:
  name: cubesar
spec:
  cluster: cubesar
  minimum: 1
  maximum: 32
