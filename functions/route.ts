import { type BatchHandler, jobHandler } from './jobs.js';
import { lambda, type Open } from './lambda.js';

export const createHandler = (open?: Open): BatchHandler =>
  lambda((runtime) => jobHandler(runtime, { inParallel: true }), open);

export const handler = createHandler();
