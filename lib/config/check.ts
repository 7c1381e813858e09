import { describe } from '../util/errors.js';
import { configError, type Locate } from './parse.js';
import type { Config } from './schema.js';
import { findSecrets, type Secrets } from './secrets.js';

/** Refuses a configuration whose files or variables are missing. Secrets Manager is asked only when a secret is needed. */
export async function checkSecrets(config: Config, secrets: Secrets, locate: Locate): Promise<void> {
  const local = findSecrets(config).filter(({ ref }) => !ref.secret);
  const problems = await Promise.all(
    local.map(({ path, ref }) =>
      secrets.bytes(ref).then(
        () => [],
        (error: unknown) => [{ path, message: describe(error) }],
      ),
    ),
  );
  if (problems.flat().length > 0) throw configError(problems.flat(), locate);
}
