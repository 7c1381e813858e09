import { test } from 'vitest';
import { walkRunbook } from '../support/runbook.js';

test('the runbook, on AWS', { timeout: 600_000 }, () => walkRunbook('aws'));
