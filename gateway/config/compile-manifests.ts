import { type Compiled, compile } from '../../crds/compile/compile.ts';
import type { CompileInput } from '../../crds/compile/context.ts';
import { newToken } from '../../crds/minted-token.ts';
import { type Reason, resourceId } from '../../crds/resource.ts';
import type { Manifests } from './manifests.ts';

export interface Findings {
  compiled: Compiled;
  /** The files cannot be served. */
  errors: string[];
  /** References that fail. Only the resource that makes one is affected. */
  unresolved: { reason: Reason; line: string }[];
  warnings: string[];
}

/** Stands in for stored tokens, where only the verdict or the routing matters. */
const throwawayToken: CompileInput['mintedToken'] = () => ({
  token: newToken(),
  history: { version: 1, mintedAtMs: 0, retired: [] },
});

export function compileManifests(
  manifests: Manifests,
  options: Partial<Pick<CompileInput, 'mintedToken' | 'previous' | 'conditions'>> = {},
): Findings {
  const { namespace, resources, tenants, secrets } = manifests;
  const compiled = compile({
    namespace,
    resources,
    tenants,
    secretData: (inNamespace, name) => secrets.get(`${inNamespace}/${name}`),
    mintedToken: throwawayToken,
    ...options,
  });
  const findings: Findings = {
    compiled,
    errors: [...manifests.errors],
    unresolved: [],
    warnings: [...manifests.warnings],
  };
  for (const resource of resources) {
    const { invalid = [], unresolved = [], notes = [] } = compiled.statuses.get(resourceId(resource)) ?? {};
    findings.errors.push(...invalid.map((problem) => manifests.describe(resource, problem)));
    findings.warnings.push(...notes.map((note) => manifests.describe(resource, note)));
    findings.unresolved.push(
      ...unresolved.map((problem) => ({
        reason: problem.reason,
        line: manifests.describe(resource, problem),
      })),
    );
  }
  return findings;
}
