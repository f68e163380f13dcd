# In place of the image's entry point, which would set the password only once and make Weir a superuser.
set -eu

# initdb wants a name for the user that runs it.
if ! id -un >/dev/null 2>&1; then
  echo "postgres:x:$(id -u):$(id -g)::/tmp:/bin/sh" >/tmp/passwd
  echo "postgres:x:$(id -g):" >/tmp/group
  export LD_PRELOAD=libnss_wrapper.so NSS_WRAPPER_PASSWD=/tmp/passwd NSS_WRAPPER_GROUP=/tmp/group
fi

sql() { postgres --single -D "$1" -c exit_on_error=on -c log_min_error_statement=panic postgres >/dev/null; }

# Made aside, so that a first start that is cut short leaves nothing half done.
if [ ! -d "$PGDATA" ]; then
  rm -rf "$PGDATA.new"
  initdb -D "$PGDATA.new" --username=postgres --locale=C.UTF-8 --auth-local=trust --auth-host=scram-sha-256
  echo 'host weir weir all scram-sha-256' >>"$PGDATA.new/pg_hba.conf"
  printf '%s\n' 'CREATE ROLE weir LOGIN' 'CREATE DATABASE weir OWNER weir' | sql "$PGDATA.new"
  mv "$PGDATA.new" "$PGDATA"
fi

# The kubelet opens a volume to fsGroup, which PostgreSQL refuses.
chmod 0700 "$PGDATA"
# After a kill it names a process of another container.
rm -f "$PGDATA/postmaster.pid"

# In hex, so that no character needs quoting.
password=$(printf %s "$WEIR_PASSWORD" | od -An -v -tx1 | tr -d ' \n')
statement="format('ALTER ROLE weir PASSWORD %L', convert_from(decode('$password', 'hex'), 'UTF8'))"
echo "DO \$\$ BEGIN EXECUTE $statement; END \$\$" | sql "$PGDATA"

exec postgres -c listen_addresses='*' -c unix_socket_directories="$PGHOST" "$@"
