#!/usr/bin/env bash
# The first process of the cluster's namespaces: starts Kubernetes, then runs the command.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
IP=10.244.0.1
export KUBECONFIG="$WORK/kubeconfig"
unset HTTP_PROXY HTTPS_PROXY http_proxy https_proxy

daemon() { "$@" >"/var/log/$1.log" 2>&1 & }
await() {
  for _ in $(seq 600); do "$@" >/dev/null 2>&1 && return || sleep 0.2; done
  echo "Timed out waiting for: $*" >&2
  tail -n 15 /var/log/*.log >&2
  exit 1
}

hostname weir-e2e
mkdir -p "$WORK"/{lib,log,cni,hosts}
mount --bind "$WORK/lib" /var/lib
mount --bind "$WORK/log" /var/log
mount -t tmpfs tmpfs /run
# The kubelet would tune these for the whole machine, so it gets copies.
for setting in vm/{overcommit_memory,panic_on_oom} kernel/{panic,panic_on_oops} kernel/keys/root_max{keys,bytes}; do
  cat "/proc/sys/$setting" >"/run/${setting##*/}"
  mount --bind "/run/${setting##*/}" "/proc/sys/$setting"
done
mount --make-rshared /

ip link set lo up
ip link add cni0 type bridge
ip link set cni0 address 02:00:00:00:00:01 up
ip address add "$IP/24" dev cni0
ip route add default dev cni0
sysctl -qw net.ipv4.ip_forward=1 net.bridge.bridge-nf-call-iptables=1

if [ -f /sys/fs/cgroup/cgroup.controllers ]; then mkdir "/sys/fs/cgroup/$CGROUP"; else
  for hierarchy in /sys/fs/cgroup/*/; do mkdir -p "$hierarchy$CGROUP"; done
  for file in cpuset.cpus cpuset.mems; do cat "/sys/fs/cgroup/cpuset/$file" >"/sys/fs/cgroup/cpuset/$CGROUP/$file"; done
fi

# One certificate is the authority, every server and the aggregation client.
crt="$WORK/tls.crt" key="$WORK/tls.key"
openssl req -x509 -newkey rsa:2048 -nodes -days 2 -keyout "$key" -out "$crt" -subj /CN=weir-e2e \
  -addext "subjectAltName=IP:$IP,IP:10.96.0.1,IP:127.0.0.1" 2>/dev/null
TOKEN=$(openssl rand -hex 16)
echo "$TOKEN,admin,admin,system:masters" >"$WORK/tokens.csv"
for file in "$here"/config/*; do
  sed "s|@WORK@|$WORK|g; s|@CGROUP@|$CGROUP|g; s|@IP@|$IP|g; s|@TOKEN@|$TOKEN|g" "$file" >"$WORK/${file##*/}"
done
mv "$WORK/bridge.conflist" "$WORK/cni"
chmod 600 "$KUBECONFIG"

daemon etcd --data-dir /var/lib/etcd --unsafe-no-fsync --log-level error
daemon containerd --config "$WORK/containerd.toml"
daemon kube-apiserver --etcd-servers http://127.0.0.1:2379 --advertise-address "$IP" \
  --tls-cert-file "$crt" --tls-private-key-file "$key" --authorization-mode RBAC --token-auth-file "$WORK/tokens.csv" \
  --service-account-issuer "https://$IP" --service-account-key-file "$key" --service-account-signing-key-file "$key" \
  --service-cluster-ip-range 10.96.0.0/24 --kubelet-preferred-address-types InternalIP \
  --enable-admission-plugins OwnerReferencesPermissionEnforcement \
  --requestheader-client-ca-file "$crt" --requestheader-username-headers X-Remote-User \
  --requestheader-group-headers X-Remote-Group --proxy-client-cert-file "$crt" --proxy-client-key-file "$key"
await ctr version
for archive in "$WORK"/*.tar; do ctr -n k8s.io images import "$archive" >/dev/null; done
await kubectl get --raw /readyz

alone=(--kubeconfig "$KUBECONFIG" --leader-elect=false --secure-port 0)
daemon kube-controller-manager "${alone[@]}" --service-account-private-key-file "$key" --root-ca-file "$crt" \
  --flex-volume-plugin-dir /var/lib/volume-plugins --kube-api-qps 200 --kube-api-burst 200 \
  --horizontal-pod-autoscaler-sync-period 5s --horizontal-pod-autoscaler-cpu-initialization-period 20s
daemon kube-scheduler "${alone[@]}"
daemon kubelet --kubeconfig "$KUBECONFIG" --config "$WORK/kubelet.yaml" --node-ip "$IP"
daemon kube-proxy --kubeconfig "$KUBECONFIG" --cluster-cidr 10.244.0.0/24 --oom-score-adj 0 \
  --conntrack-max-per-core 0 --conntrack-tcp-timeout-established 0 --conntrack-tcp-timeout-close-wait 0
daemon metrics-server --{,authentication-,authorization-}kubeconfig="$KUBECONFIG" --secure-port 4443 \
  --tls-cert-file "$crt" --tls-private-key-file "$key" --kubelet-insecure-tls \
  --kubelet-preferred-address-types InternalIP --metric-resolution 15s

# DNS for Services, from a hosts file that follows them.
daemon dnsmasq --no-daemon --conf-file=/dev/null --no-resolv --no-hosts --local=/local/ --local=/svc/ --hostsdir="$WORK/hosts"
hosts='{{range .items}}{{if .spec.clusterIP}}{{.spec.clusterIP}} {{.metadata.name}}.{{.metadata.namespace}}.svc.cluster.local{{"\n"}}{{end}}{{end}}'
kubectl get services -A --watch -o name | while read -r _; do
  kubectl get services -A -o go-template="$hosts" >"$WORK/services" && mv "$WORK/services" "$WORK/hosts"
done >/var/log/hosts.log 2>&1 &

kubectl apply -f "$WORK/metrics-api.yaml" >/dev/null
# In place of a provisioner: a volume for each claim that a run makes.
for VOLUME in 1 2 3 4 5 6 7 8; do
  mkdir "/var/lib/volume-$VOLUME"
  sed "s|@VOLUME@|$VOLUME|g" "$WORK/volume.yaml" | kubectl apply -f - >/dev/null
done
await kubectl wait --for=condition=Ready node/weir-e2e --timeout=0
await kubectl wait --for=condition=Available apiservice/v1beta1.metrics.k8s.io --timeout=0

KUBECONFIG=/nonexistent WEIR_E2E_KUBECONFIG="$WORK/kubeconfig" \
  WEIR_E2E_IMAGE=localhost/weir:e2e WEIR_E2E_RELEASE_IMAGE=localhost/weir-release:e2e \
  WEIR_E2E_REDIS_IMAGE=localhost/redis:e2e WEIR_E2E_POSTGRES_IMAGE=localhost/postgres:e2e "$@" &
wait $!
