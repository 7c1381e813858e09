import { fileURLToPath } from 'node:url';
import { GetObjectCommand } from '@aws-sdk/client-s3';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';
import type { LambdaFunctionURLEvent } from 'aws-lambda';
import { Hono } from 'hono';
import { type APIGatewayProxyResult, handle, type LambdaEvent } from 'hono/aws-lambda';
import { cloudWatchHistory } from '../lib/admin/cloudwatch-history.js';
import { createApp } from '../lib/api/app.js';
import { OCTETS } from '../lib/api/files.js';
import { createS3Client } from '../lib/backend/aws/index.js';
import type { Handler, Open } from './lambda.js';
import { lambda } from './lambda.js';

const LINK_SECONDS = 300;

/** Serves a function URL. The build puts the console beside this bundle. */
export const createHandler = (open?: Open): Handler<LambdaFunctionURLEvent, APIGatewayProxyResult> =>
  lambda((runtime) => {
    const s3 = createS3Client(runtime.env);
    const app = createApp({
      runtime,
      history: cloudWatchHistory(runtime),
      consoleDir: fileURLToPath(new URL('console', import.meta.url)),
      linkTo: (Key, ResponseContentDisposition) =>
        getSignedUrl(
          s3,
          new GetObjectCommand({
            Bucket: runtime.env.POSTERN_BUCKET,
            Key,
            ResponseContentDisposition,
            ResponseContentType: OCTETS,
          }),
          { expiresIn: LINK_SECONDS },
        ),
    });
    return (event) => {
      const addressed = new Hono().all('*', ({ req }) =>
        app.fetch(req.raw, { client: event.requestContext.http.sourceIp }),
      );
      return handle(addressed)(event as unknown as LambdaEvent);
    };
  }, open);

export const handler = createHandler();
