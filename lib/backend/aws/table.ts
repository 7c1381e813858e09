import {
  type AttributeValue,
  BatchWriteItemCommand,
  ConditionalCheckFailedException,
  DeleteItemCommand,
  type DynamoDBClient,
  GetItemCommand,
  PutItemCommand,
  QueryCommand,
  UpdateItemCommand,
  type WriteRequest,
} from '@aws-sdk/client-dynamodb';
import { inGroups, mapLimited, persistently } from '../../util/async.js';
import { randomToken } from '../../util/id.js';
import { INDEXES, type Item, type Key, type NewItem, type Range, type Table } from '../backend.js';

type Attributes = Record<string, AttributeValue>;

const MAX_BATCH = 25;
/** No item has a longer key, and DynamoDB answers a read of one with an error. */
const MAX_PARTITION_BYTES = 2048;
const MAX_SORT_BYTES = 1024;

const keyOf = ({ partition, sort }: Key): Attributes => ({ pk: { S: partition }, sk: { S: sort } });
const number = (value: number): AttributeValue => ({ N: String(value) });
/** DynamoDB's time to live counts in seconds. */
const expiry = (time: number): AttributeValue => number(Math.ceil(time / 1000));

function attributesOf(item: NewItem, revision: string): Attributes {
  const attributes: Attributes = { ...keyOf(item), rev: { S: revision }, doc: { S: JSON.stringify(item.data) } };
  if (item.expiresAt !== undefined) attributes.expires = expiry(item.expiresAt);
  for (const index of INDEXES) if (item.indexes?.[index]) attributes[`by_${index}`] = { S: item.indexes[index] };
  return attributes;
}

function unlessConditionFailed(error: unknown): undefined {
  if (error instanceof ConditionalCheckFailedException) return undefined;
  throw error;
}

export class DynamoTable implements Table {
  readonly #client: DynamoDBClient;
  readonly #name: string;
  readonly #now: () => number;

  constructor(client: DynamoDBClient, name: string, now: () => number) {
    this.#client = client;
    this.#name = name;
    this.#now = now;
  }

  async get(key: Key): Promise<Item | undefined> {
    if (Buffer.byteLength(key.partition) > MAX_PARTITION_BYTES || Buffer.byteLength(key.sort) > MAX_SORT_BYTES)
      return undefined;
    return this.#read(keyOf(key));
  }

  async put(item: NewItem, expected?: string | null): Promise<string | undefined> {
    const revision = randomToken();
    const Item = attributesOf(item, revision);

    const wanted =
      expected === null
        ? 'attribute_not_exists(pk) OR expires <= :now'
        : '(rev = :expected AND (attribute_not_exists(expires) OR expires > :now))';
    const condition = expected !== undefined && {
      // If the SDK sends this again after a lost reply, it finds our own revision and must not call that a conflict.
      ConditionExpression: `${wanted} OR rev = :ours`,
      ExpressionAttributeValues: {
        ':now': number(this.#now() / 1000),
        ':ours': { S: revision },
        ...(expected !== null && { ':expected': { S: expected } }),
      },
    };
    const command = new PutItemCommand({ TableName: this.#name, Item, ...condition });
    return this.#client.send(command).then(() => revision, unlessConditionFailed);
  }

  async putAll(items: NewItem[]): Promise<void> {
    for (const group of inGroups(items, MAX_BATCH)) {
      let writes: WriteRequest[] = group.map((item) => ({ PutRequest: { Item: attributesOf(item, randomToken()) } }));
      // A throttled batch succeeds in part, and the SDK does not send the rest again.
      await persistently(async () => {
        const { UnprocessedItems } = await this.#client.send(
          new BatchWriteItemCommand({ RequestItems: { [this.#name]: writes } }),
        );
        writes = UnprocessedItems?.[this.#name] ?? [];
        if (writes.length > 0) throw new Error(`DynamoDB left ${writes.length} items unwritten`);
      });
    }
  }

  async delete(key: Key): Promise<void> {
    await this.#client.send(new DeleteItemCommand({ TableName: this.#name, Key: keyOf(key) }));
  }

  async add(key: Key, amount: number, options: { expiresAt: number; most?: number }): Promise<number | undefined> {
    const room = (options.most ?? Number.MAX_SAFE_INTEGER) - amount;
    if (room < 0) return undefined;
    const values = {
      ':amount': number(amount),
      ':expires': expiry(options.expiresAt),
      ':now': number(this.#now() / 1000),
    };
    const update = (
      UpdateExpression: string,
      ConditionExpression: string,
      more?: Attributes,
    ): Promise<number | undefined> =>
      this.#client
        .send(
          new UpdateItemCommand({
            TableName: this.#name,
            Key: keyOf(key),
            UpdateExpression,
            ConditionExpression,
            ExpressionAttributeValues: { ...values, ...more },
            ReturnValues: 'UPDATED_NEW',
          }),
        )
        .then(({ Attributes }) => Number(Attributes?.tally?.N), unlessConditionFailed);
    const increase = (): Promise<number | undefined> =>
      update(
        'ADD tally :amount SET expires = :expires',
        'attribute_not_exists(tally) OR (tally <= :room AND expires > :now)',
        {
          ':room': number(room),
        },
      );
    // An expired counter may linger for days, and starts again from nothing. Another writer may get to that first.
    return (
      (await increase()) ?? (await update('SET tally = :amount, expires = :expires', 'expires <= :now')) ?? increase()
    );
  }

  async query({ partition, index, from, to = '\u{10ffff}', descending, limit }: Range): Promise<Item[]> {
    const items: Item[] = [];
    let start: Attributes | undefined;
    do {
      const { Items = [], LastEvaluatedKey } = await this.#client.send(
        new QueryCommand({
          TableName: this.#name,
          IndexName: index && `by_${index}`,
          ConsistentRead: !index,
          KeyConditionExpression: `${index ? `by_${index}` : 'pk'} = :partition AND sk ${from ? 'BETWEEN :low AND' : '<='} :high`,
          ExpressionAttributeValues: {
            ':partition': { S: partition },
            ':high': { S: to },
            ...(from && { ':low': { S: from } }),
          },
          ScanIndexForward: !descending,
          Limit: limit - items.length,
          ExclusiveStartKey: start,
        }),
      );
      // An index holds only keys, so that changing an item seldom costs a second write.
      const found = index
        ? await mapLimited(Items, 25, ({ pk, sk }) => this.#read({ pk, sk } as Attributes))
        : Items.map((attributes) => this.#toItem(attributes));
      items.push(...found.filter((item) => item !== undefined));
      start = LastEvaluatedKey;
    } while (start && items.length < limit);
    return items;
  }

  async #read(Key: Attributes): Promise<Item | undefined> {
    const { Item } = await this.#client.send(new GetItemCommand({ TableName: this.#name, Key, ConsistentRead: true }));
    return Item && this.#toItem(Item);
  }

  #toItem({ pk, sk, rev, doc, tally, expires }: Attributes): Item | undefined {
    if (Number(expires?.N) * 1000 <= this.#now()) return undefined;
    const data: unknown = JSON.parse(doc?.S ?? tally?.N ?? 'null');
    return { partition: pk?.S ?? '', sort: sk?.S ?? '', revision: rev?.S ?? '', data };
  }
}
