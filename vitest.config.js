import { defineConfig } from 'vitest/config';

// No test may reach AWS, whatever the machine has configured.
const env = {
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_ACCESS_KEY_ID: 'test',
  AWS_SECRET_ACCESS_KEY: 'test',
  AWS_SESSION_TOKEN: '',
  AWS_PROFILE: '',
  AWS_REGION: 'us-east-1',
  AWS_ENDPOINT_URL: 'http://127.0.0.1:9',
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
  CDK_DISABLE_CLI_TELEMETRY: 'true',
};

const project = (name, include, more) => ({
  test: {
    name,
    include,
    env,
    testTimeout: 40_000,
    hookTimeout: 40_000,
    restoreMocks: true,
    globalSetup: ['unit', 'interop', 'chaos'].includes(name) ? 'test/support/global-setup.ts' : [],
    ...more,
  },
});

// These need programs that npm does not install, or more time than `npm test` may take.
const apart = ['interop', 'localstack', 'chaos', 'bench', 'install'];

export default defineConfig({
  test: {
    // Most tests wait for sockets and timers rather than for a core.
    maxWorkers: 3,
    projects: [
      project('unit', ['test/**/*.test.ts'], {
        // Loading the SDK again for each file would take a quarter of the time.
        isolate: false,
        exclude: apart.map((name) => `test/${name}/**`),
      }),
      ...apart.map((name) => project(name, [`test/${name}/*.test.ts`], { testTimeout: 240_000, hookTimeout: 300_000 })),
    ],
  },
});
