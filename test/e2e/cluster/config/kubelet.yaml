apiVersion: kubelet.config.k8s.io/v1beta1
kind: KubeletConfiguration
# Nothing outside the network namespace can reach it.
authentication: { anonymous: { enabled: true }, webhook: { enabled: false } }
authorization: { mode: AlwaysAllow }
cgroupDriver: cgroupfs
cgroupRoot: /@CGROUP@
failCgroupV1: false
failSwapOn: false
# Some machines refuse a negative one.
oomScoreAdj: 0
clusterDNS: ["@IP@"]
clusterDomain: cluster.local
resolvConf: ""
volumePluginDir: /var/lib/volume-plugins
# The images cannot be pulled again, and the disk is not the cluster's to manage.
imageGCHighThresholdPercent: 100
evictionHard: { memory.available: 100Mi }
