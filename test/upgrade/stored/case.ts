/** One thing that a release stores and this build must open. Its test file makes the scene. */
export interface StoredCase {
  /** Its row in "Stored formats" in docs/architecture.md. */
  format: string;
  name: string;
  /** Runs it only with Redis, or only without. */
  only?: 'redis' | 'folder';
  /** Runs on the release. What it gives goes to `open`. */
  store(scene: unknown): Promise<unknown>;
  /** Runs on this build, once the release has stopped. */
  open(scene: unknown, stored: unknown): Promise<void>;
}
