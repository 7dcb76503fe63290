# One sweep on a Ray cluster of its own. Needs KubeRay 1.6 or newer, and common.yaml.
apiVersion: ray.io/v1
kind: RayJob
metadata:
  name: bcisearch-sweep
spec:
  entrypoint: bcisearch run /lab/spec.yaml --out /lab/sweep --time-limit 23h
  activeDeadlineSeconds: 86400  # an hour after the sweep's own limit, which leaves a report
  submissionMode: HTTPMode  # the operator submits it, so no further pod needs the token
  backoffLimit: 5  # each retry gets a new cluster, and resumes the sweep from the volume
  shutdownAfterJobFinishes: true
  rayClusterSpec:
    rayVersion: 2.61.0
    authOptions: {mode: token}  # KubeRay makes the token, and keeps it in a Secret
    enableInTreeAutoscaling: true  # workers come when a sweep asks for them, and go after it
    autoscalerOptions:
      version: v2
      idleTimeoutSeconds: 60
      securityContext:
        allowPrivilegeEscalation: false
        capabilities: {drop: [ALL]}
    headGroupSpec:
      serviceType: ClusterIP
      rayStartParams: {num-cpus: "0", disable-usage-stats: "true"}
      template:
        metadata:
          labels: {app.kubernetes.io/part-of: bcisearch}
        spec:
          automountServiceAccountToken: true  # the autoscaler resizes the cluster with it
          securityContext:
            runAsNonRoot: true
            runAsUser: 1000
            fsGroup: 1000
            seccompProfile: {type: RuntimeDefault}
          containers:
            - name: head
              image: bcisearch  # as you pushed it
              securityContext:
                allowPrivilegeEscalation: false
                capabilities: {drop: [ALL]}
              resources:
                limits: {cpu: "2", memory: 8Gi}
              ports:
                - {name: gcs-server, containerPort: 6379}
                - {name: dashboard, containerPort: 8265}
              volumeMounts:
                - {name: lab, mountPath: /lab}
          volumes:
            - name: lab
              persistentVolumeClaim: {claimName: bcisearch-lab}
    workerGroupSpecs:
      - groupName: workers
        replicas: 0
        minReplicas: 0
        maxReplicas: 64
        rayStartParams: {}
        template:
          metadata:
            labels: {app.kubernetes.io/part-of: bcisearch}
          spec:
            automountServiceAccountToken: false
            securityContext:
              runAsNonRoot: true
              runAsUser: 1000
              seccompProfile: {type: RuntimeDefault}
            containers:
              - name: worker
                image: bcisearch  # as you pushed it
                securityContext:
                  allowPrivilegeEscalation: false
                  capabilities: {drop: [ALL]}
                resources:
                  limits: {cpu: "8", memory: 16Gi}
