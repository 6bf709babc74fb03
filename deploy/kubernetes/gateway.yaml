# The address for clients. HAProxy passes each connection, with its TLS unopened, to the one
# controller whose /readyz says that it leads.
apiVersion: v1
kind: Service
metadata:
  name: wavekeeper
spec:
  selector: {app: wavekeeper-gateway}
  ports:
    - {name: grpc, port: 50051}
    - {name: https, port: 8080}
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: wavekeeper-gateway
data:
  haproxy.cfg: |
    global
      maxconn 2000
    resolvers cluster
      parse-resolv-conf
      hold valid 1s
    defaults
      mode tcp
      timeout connect 2s
      # A watch can be silent for days.
      timeout client 7d
      timeout server 7d
      option httpchk GET /readyz
      default-server check port 8080 check-ssl verify none inter 500ms fall 4 rise 1 on-marked-down shutdown-sessions resolvers cluster init-addr none
    listen grpc
      bind "${POD_IP}:50051"
      server-template controller 4 "${CONTROLLERS}:50051"
    listen https
      bind "${POD_IP}:8080"
      server-template controller 4 "${CONTROLLERS}:8080"
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: wavekeeper-gateway
spec:
  replicas: 2
  selector:
    matchLabels: {app: wavekeeper-gateway}
  template:
    metadata:
      labels: {app: wavekeeper-gateway}
    spec:
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 99
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: haproxy
          image: haproxy:3.2
          env:
            - {name: POD_IP, valueFrom: {fieldRef: {fieldPath: status.podIP}}}
            - {name: NAMESPACE, valueFrom: {fieldRef: {fieldPath: metadata.namespace}}}
            - {name: CONTROLLERS, value: wavekeeper-controllers.$(NAMESPACE).svc.cluster.local}
          readinessProbe:
            tcpSocket: {port: 50051}
          resources:
            requests: {cpu: 50m, memory: 64Mi}
            limits: {memory: 256Mi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: settings, mountPath: /usr/local/etc/haproxy, readOnly: true}
      volumes:
        - {name: settings, configMap: {name: wavekeeper-gateway}}
