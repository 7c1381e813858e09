import { test } from 'vitest';
import { walkRunbook } from '../support/runbook.js';

// The same walk on AWS's emulators is too slow for here, and is in test/chaos.
test('the runbook, standalone', { timeout: 180_000 }, () => walkRunbook('embedded'));
