# Three peers, in any namespace, with TLS on both ports. It needs the Secret quorate-tls.
# docs/guides/containers.md has the steps.
apiVersion: v1
kind: Service
metadata:
  name: quorate
  labels: { app.kubernetes.io/name: quorate }
spec:
  # It gives each pod a name. No pod is ready until the peers have found each other by those names.
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: quorate }
  ports:
    - { name: client, port: 2379, targetPort: client }
    - { name: peer, port: 2380, targetPort: peer }
    - { name: metrics, port: 2381, targetPort: metrics }
---
apiVersion: v1
kind: Service
metadata:
  name: quorate-client
  labels: { app.kubernetes.io/name: quorate }
spec:
  selector: { app.kubernetes.io/name: quorate }
  ports:
    - { name: client, port: 2379, targetPort: client }
---
apiVersion: policy/v1
kind: PodDisruptionBudget
metadata:
  name: quorate
  labels: { app.kubernetes.io/name: quorate }
spec:
  maxUnavailable: 1
  selector:
    matchLabels: { app.kubernetes.io/name: quorate }
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: quorate
  labels: { app.kubernetes.io/name: quorate }
spec:
  serviceName: quorate
  # The peers are those of --initial-cluster, so this number alone does not change them.
  replicas: 3
  # One pod alone would never be ready.
  podManagementPolicy: Parallel
  minReadySeconds: 10
  selector:
    matchLabels: { app.kubernetes.io/name: quorate }
  template:
    metadata:
      labels: { app.kubernetes.io/name: quorate }
    spec:
      automountServiceAccountToken: false
      # The links of these services would be variables that start with QUORATE_.
      enableServiceLinks: false
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        # Otherwise each start would open every data file to the group.
        fsGroupChangePolicy: OnRootMismatch
        seccompProfile: { type: RuntimeDefault }
      affinity:
        podAntiAffinity:
          preferredDuringSchedulingIgnoredDuringExecution:
            - weight: 100
              podAffinityTerm:
                topologyKey: kubernetes.io/hostname
                labelSelector:
                  matchLabels: { app.kubernetes.io/name: quorate }
            - weight: 50
              podAffinityTerm:
                topologyKey: topology.kubernetes.io/zone
                labelSelector:
                  matchLabels: { app.kubernetes.io/name: quorate }
      containers:
        - name: quorate
          # A stand-in, which no registry can answer for. Put the name of your build here.
          image: registry.invalid/quorate
          args:
            - serve
            - --name=$(POD)
            - --initial-cluster=quorate-0=https://quorate-0.$(DOMAIN):2380,quorate-1=https://quorate-1.$(DOMAIN):2380,quorate-2=https://quorate-2.$(DOMAIN):2380
            - --listen-peer-urls=https://:2380
            - --listen-client-urls=https://:2379
            - --listen-metrics-urls=http://:2381
            - --data-dir=/var/lib/quorate/data
            # A peer that has lost its volume rebuilds itself from the others.
            - --replace
            - --cert-file=/etc/quorate/tls/server.pem
            - --key-file=/etc/quorate/tls/server.key
            - --trusted-ca-file=/etc/quorate/tls/ca.pem
            - --client-cert-auth
            - --peer-cert-file=/etc/quorate/tls/peer.pem
            - --peer-key-file=/etc/quorate/tls/peer.key
            - --peer-trusted-ca-file=/etc/quorate/tls/peer-ca.pem
          env:
            - name: POD
              valueFrom: { fieldRef: { fieldPath: metadata.name } }
            - name: NAMESPACE
              valueFrom: { fieldRef: { fieldPath: metadata.namespace } }
            - { name: DOMAIN, value: quorate.$(NAMESPACE).svc }
            # For `kubectl exec quorate-0 -- quorate member list` and the like.
            - name: QUORATE_ENDPOINTS
              value: quorate-0.$(DOMAIN):2379,quorate-1.$(DOMAIN):2379,quorate-2.$(DOMAIN):2379
            - { name: QUORATE_CACERT, value: /etc/quorate/tls/ca.pem }
            - { name: QUORATE_CERT, value: /etc/quorate/tls/server.pem }
            - { name: QUORATE_KEY, value: /etc/quorate/tls/server.key }
          ports:
            - { name: client, containerPort: 2379 }
            - { name: peer, containerPort: 2380 }
            - { name: metrics, containerPort: 2381 }
          # A large store takes minutes to open.
          startupProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 300
          # A peer with no quorum is alive, since a restart would not help it.
          livenessProbe:
            httpGet: { path: /livez, port: metrics }
            periodSeconds: 10
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: { path: /readyz, port: metrics }
            periodSeconds: 2
            timeoutSeconds: 2
            failureThreshold: 3
          # The peer sizes its caches by the limit. One on CPU would delay heartbeats.
          resources:
            requests: { cpu: 500m, memory: 1Gi }
            limits: { memory: 1Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: data, mountPath: /var/lib/quorate }
            - { name: tls, mountPath: /etc/quorate/tls, readOnly: true }
      volumes:
        - name: tls
          # 288 is 0440.
          secret: { secretName: quorate-tls, defaultMode: 288 }
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: { storage: 10Gi }
