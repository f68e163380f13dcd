# Generated from crds/schema by "make generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: providers.weir.dev
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: Provider
    listKind: ProviderList
    plural: providers
    singular: provider
    categories:
      - weir
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Type
          type: string
          jsonPath: .spec.type
        - name: Ready
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].status
        - name: Reason
          type: string
          jsonPath: .status.conditions[?(@.type=="Ready")].reason
        - name: Age
          type: date
          jsonPath: .metadata.creationTimestamp
      schema:
        openAPIV3Schema:
          description: A model API. Its name is the prefix in "openai/gpt-4o".
          type: object
          required:
            - spec
          properties:
            spec:
              description: The desired Provider.
              type: object
              properties:
                type:
                  type: string
                  enum:
                    - openai
                    - anthropic
                    - azure
                    - bedrock
                    - cohere
                    - gemini
                    - vertex
                    - cerebras
                    - deepseek
                    - fireworks
                    - groq
                    - huggingface
                    - mistral
                    - nebius
                    - ollama
                    - openrouter
                    - parasail
                    - perplexity
                    - sglang
                    - together
                    - vllm
                    - xai
                    - openai-compatible
                    - mcp
                    - mock
                  description: Which API the provider speaks. A mock answers inside the gateway, and mcp is a server of tools.
                baseUrl:
                  description: "The API's address, as the vendor's own SDK takes it. Default: the vendor's."
                  type: string
                  maxLength: 2048
                  pattern: ^https?:\/\/([-A-Za-z0-9_.]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[-A-Za-z0-9_.~%:@+=,/]*)?$
                timeout:
                  default: 10m
                  description: The longest wait for a place in the queue, for a whole reply, or for the next piece of a stream.
                  type: string
                  maxLength: 9
                  pattern: ^([0-9]{1,7}ms|[0-9]{1,6}s|[0-9]{1,4}m|[0-9]{1,2}h)$
                  x-kubernetes-validations:
                    - rule: "!self.matches('^0+[a-z]+$')"
                      message: Write a duration above zero, such as 30s.
                retries:
                  description: Retries after network errors, 5xx and 429.
                  default: {}
                  type: object
                  properties:
                    max:
                      default: 0
                      description: Further tries, after each usable key has had one.
                      type: integer
                      minimum: 0
                      maximum: 10
                    backoff:
                      default: 500ms
                      description: The wait before the first retry. It doubles each time.
                      type: string
                      maxLength: 9
                      pattern: ^([0-9]{1,7}ms|[0-9]{1,6}s|[0-9]{1,4}m|[0-9]{1,2}h)$
                    maxBackoff:
                      default: 5s
                      description: The longest wait before a retry.
                      type: string
                      maxLength: 9
                      pattern: ^([0-9]{1,7}ms|[0-9]{1,6}s|[0-9]{1,4}m|[0-9]{1,2}h)$
                queue:
                  description: Bounds the calls to this provider, on each gateway pod.
                  default: {}
                  type: object
                  properties:
                    concurrency:
                      default: 1000
                      description: Calls in progress at once.
                      type: integer
                      minimum: 1
                      maximum: 1000000
                    size:
                      default: 5000
                      description: Requests that may wait for their turn.
                      type: integer
                      minimum: 0
                      maximum: 1000000
                    dropExcess:
                      default: false
                      description: Answer 503 at once when the queue is full.
                      type: boolean
                    maxWait:
                      default: 30s
                      description: Without dropExcess, how long a request waits for room in a full queue before it gets 503.
                      type: string
                      maxLength: 9
                      pattern: ^([0-9]{1,7}ms|[0-9]{1,6}s|[0-9]{1,4}m|[0-9]{1,2}h)$
                allowedNamespaces:
                  default: []
                  description: "Tenant namespaces whose keys may use this provider. Default: none."
                  maxItems: 1024
                  type: array
                  items:
                    type: string
                    maxLength: 253
                    pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                  x-kubernetes-list-type: set
                models:
                  default: []
                  description: Aliases, and what the catalog lacks.
                  maxItems: 1024
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                        description: The name that clients ask for.
                      upstream:
                        description: "The name sent to the provider. Default: name."
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                      baseModel:
                        description: The model behind an Azure deployment or a Bedrock ARN. It decides the price and the rules.
                        type: string
                        maxLength: 512
                        pattern: ^[!-~]+$
                      api:
                        description: "Which API to call it through. For Claude on Bedrock, messages is InvokeModel and chat is Converse. Default: the catalog's."
                        type: string
                        enum:
                          - chat
                          - responses
                          - completions
                          - messages
                      maxOutputTokens:
                        description: The most that the model writes in one reply. Hard budgets hold this much for a request with no cap.
                        type: integer
                        minimum: 1
                        maximum: 10000000
                      contextWindow:
                        description: "The most tokens that it reads. Default: the catalog's."
                        type: integer
                        minimum: 1
                        maximum: 1000000000
                      defaults:
                        description: Parameters for a request that gives none, by their names in Chat Completions.
                        type: object
                        properties:
                          reasoning_effort:
                            description: The nearest that the model has is sent.
                            type: string
                            enum:
                              - none
                              - minimal
                              - low
                              - medium
                              - high
                              - xhigh
                              - max
                          temperature:
                            description: As in Chat Completions.
                            type: number
                            minimum: 0
                            maximum: 2
                          top_p:
                            description: As in Chat Completions.
                            type: number
                            minimum: 0
                            maximum: 1
                          top_k:
                            description: For the models that have it.
                            type: integer
                            minimum: 0
                            maximum: 2147483647
                          max_completion_tokens:
                            description: The output cap.
                            type: integer
                            minimum: 1
                            maximum: 10000000
                          max_tokens:
                            description: Another name for max_completion_tokens.
                            type: integer
                            minimum: 1
                            maximum: 10000000
                          stop:
                            description: Stop sequences.
                            minItems: 1
                            maxItems: 4
                            type: array
                            items:
                              type: string
                              minLength: 1
                              maxLength: 256
                          seed:
                            description: As in Chat Completions.
                            type: integer
                            minimum: -2147483648
                            maximum: 2147483647
                          presence_penalty:
                            description: As in Chat Completions.
                            type: number
                            minimum: -2
                            maximum: 2
                          frequency_penalty:
                            description: As in Chat Completions.
                            type: number
                            minimum: -2
                            maximum: 2
                      price:
                        description: Replaces the catalog's price, or gives one where the catalog has none.
                        type: object
                        properties:
                          input:
                            description: USD per million input tokens.
                            type: number
                            minimum: 0
                            maximum: 100000
                          output:
                            description: USD per million output tokens, reasoning included.
                            type: number
                            minimum: 0
                            maximum: 100000
                          cacheRead:
                            description: "USD per million input tokens read from cache. Default: input."
                            type: number
                            minimum: 0
                            maximum: 100000
                          cacheWrite:
                            description: "USD per million input tokens written to cache. Default: input."
                            type: number
                            minimum: 0
                            maximum: 100000
                          cacheWriteHour:
                            description: "The same, for the vendor's longer lifetime: an hour, or OpenAI's 12. Default: cacheWrite."
                            type: number
                            minimum: 0
                            maximum: 100000
                          inputAudio:
                            description: "USD per million input tokens of audio. Default: input."
                            type: number
                            minimum: 0
                            maximum: 100000
                          outputAudio:
                            description: "USD per million output tokens of audio. Default: output."
                            type: number
                            minimum: 0
                            maximum: 100000
                          inputImage:
                            description: "USD per million input tokens of images to edit. Default: input."
                            type: number
                            minimum: 0
                            maximum: 100000
                          outputImage:
                            description: "USD per million output tokens of images. Default: output."
                            type: number
                            minimum: 0
                            maximum: 100000
                          characters:
                            description: USD per million characters spoken.
                            type: number
                            minimum: 0
                            maximum: 100000
                          second:
                            description: USD per second of audio transcribed, or of video made.
                            type: number
                            minimum: 0
                            maximum: 1000
                          image:
                            description: USD per image made.
                            type: number
                            minimum: 0
                            maximum: 1000
                          request:
                            description: USD per request, or per search of a rerank model.
                            type: number
                            minimum: 0
                            maximum: 1000
                          webSearch:
                            description: "USD per search by the provider's own tool. Default: the vendor's."
                            type: number
                            minimum: 0
                            maximum: 1000
                          multipliers:
                            description: "What a service tier, speed or place multiplies this price by, as in { priority: 2 }. Default: the vendor's."
                            type: object
                            additionalProperties:
                              type: number
                              minimum: 0
                              maximum: 1000
                            maxProperties: 16
                          batchShare:
                            description: "The share of this price that a batch pays. Default: the vendor's, or 1 for a server of your own."
                            type: number
                            minimum: 0
                            maximum: 1
                        x-kubernetes-validations:
                          - rule: has(self.input) == has(self.output)
                            message: Give both input and output, with 0 for one that is free.
                          - rule: has(self.input) || has(self.characters) || has(self.second) || has(self.image) || has(self.request)
                            message: Give input and output, or one of characters, second, image and request.
                      huggingface:
                        description: Has "weir huggingface sync" list it on the Hub as a model that you serve.
                        type: object
                        properties:
                          model:
                            type: string
                            maxLength: 200
                            pattern: ^[-\w.]+\/[-\w.]+$
                            description: The model's id on the Hub.
                          task:
                            default: conversational
                            description: Its task. That is the Hub's pipeline_tag, except for chat.
                            type: string
                            enum:
                              - conversational
                              - text-generation
                              - feature-extraction
                              - text-to-speech
                              - automatic-speech-recognition
                              - text-to-image
                              - image-to-image
                              - text-to-video
                          status:
                            default: staging
                            description: In staging, only your organisation sees it.
                            type: string
                            enum:
                              - staging
                              - live
                        required:
                          - model
                    required:
                      - name
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                defaultPrice:
                  description: For any model that has no other price. 0 suits a server of your own.
                  type: object
                  properties:
                    input:
                      description: USD per million input tokens.
                      type: number
                      minimum: 0
                      maximum: 100000
                    output:
                      description: USD per million output tokens, reasoning included.
                      type: number
                      minimum: 0
                      maximum: 100000
                    cacheRead:
                      description: "USD per million input tokens read from cache. Default: input."
                      type: number
                      minimum: 0
                      maximum: 100000
                    cacheWrite:
                      description: "USD per million input tokens written to cache. Default: input."
                      type: number
                      minimum: 0
                      maximum: 100000
                    cacheWriteHour:
                      description: "The same, for the vendor's longer lifetime: an hour, or OpenAI's 12. Default: cacheWrite."
                      type: number
                      minimum: 0
                      maximum: 100000
                    inputAudio:
                      description: "USD per million input tokens of audio. Default: input."
                      type: number
                      minimum: 0
                      maximum: 100000
                    outputAudio:
                      description: "USD per million output tokens of audio. Default: output."
                      type: number
                      minimum: 0
                      maximum: 100000
                    inputImage:
                      description: "USD per million input tokens of images to edit. Default: input."
                      type: number
                      minimum: 0
                      maximum: 100000
                    outputImage:
                      description: "USD per million output tokens of images. Default: output."
                      type: number
                      minimum: 0
                      maximum: 100000
                    characters:
                      description: USD per million characters spoken.
                      type: number
                      minimum: 0
                      maximum: 100000
                    second:
                      description: USD per second of audio transcribed, or of video made.
                      type: number
                      minimum: 0
                      maximum: 1000
                    image:
                      description: USD per image made.
                      type: number
                      minimum: 0
                      maximum: 1000
                    request:
                      description: USD per request, or per search of a rerank model.
                      type: number
                      minimum: 0
                      maximum: 1000
                    webSearch:
                      description: "USD per search by the provider's own tool. Default: the vendor's."
                      type: number
                      minimum: 0
                      maximum: 1000
                    multipliers:
                      description: "What a service tier, speed or place multiplies this price by, as in { priority: 2 }. Default: the vendor's."
                      type: object
                      additionalProperties:
                        type: number
                        minimum: 0
                        maximum: 1000
                      maxProperties: 16
                    batchShare:
                      description: "The share of this price that a batch pays. Default: the vendor's, or 1 for a server of your own."
                      type: number
                      minimum: 0
                      maximum: 1
                  x-kubernetes-validations:
                    - rule: has(self.input) == has(self.output)
                      message: Give both input and output, with 0 for one that is free.
                    - rule: has(self.input) || has(self.characters) || has(self.second) || has(self.image) || has(self.request)
                      message: Give input and output, or one of characters, second, image and request.
                promptCache:
                  description: auto, the default, adds cache marks to a translated conversation that has none, where the model needs them.
                  type: string
                  enum:
                    - auto
                    - "off"
                headers:
                  description: Sent with every call. They are published in a ConfigMap, so put no secret here.
                  type: object
                  additionalProperties:
                    type: string
                    maxLength: 4096
                    pattern: ^[ -~]*$
                  maxProperties: 32
                  x-kubernetes-validations:
                    - rule: self.all(name, size(name) <= 128 && name.matches('^[-A-Za-z0-9_]+$') && !name.matches('(?i)^(authorization|proxy-.*|cookie|host|connection|keep-alive|upgrade|expect|te|transfer-encoding|content-.*|accept-encoding|(x-(goog-)?)?api-key|x-amz-.*|x-bf-.*)$'))
                      message: Write plain header names, and none that Weir sets itself, such as Authorization.
                caBundle:
                  description: The authorities that the provider's certificate is checked against, in PEM, in place of the usual ones.
                  type: string
                  maxLength: 200000
                  pattern: -----BEGIN CERTIFICATE-----
                anthropicBetas:
                  description: "The anthropic-beta flags that go on to Claude on Bedrock or Vertex. Default: those that both know."
                  maxItems: 64
                  type: array
                  items:
                    type: string
                    maxLength: 128
                    pattern: ^[-A-Za-z0-9_]+$
                  x-kubernetes-list-type: set
                hubUrl:
                  description: "Where a huggingface Provider looks up models. Default: https://huggingface.co."
                  type: string
                  maxLength: 2048
                  pattern: ^https?:\/\/([-A-Za-z0-9_.]+|\[[0-9A-Fa-f:.]+\])(:[0-9]{1,5})?(\/[-A-Za-z0-9_.~%:@+=,/]*)?$
                quirks:
                  description: Where an OpenAI-compatible server departs from OpenAI's API.
                  type: object
                  properties:
                    outputCapField:
                      description: The one output cap that this server obeys. A client's cap is moved to it.
                      type: string
                      enum:
                        - max_tokens
                        - max_completion_tokens
                    streamOptions:
                      description: "Set to false for a server that refuses stream_options. Default: true."
                      type: boolean
                mcp:
                  description: For a Provider of type mcp, whose baseUrl is its streamable HTTP endpoint.
                  type: object
                  properties:
                    tools:
                      description: 'The tools that any key may be given: ["*"] for all, [] for none. Default: all.'
                      maxItems: 512
                      type: array
                      items:
                        type: string
                        maxLength: 128
                        pattern: ^[!-~]+$
                      x-kubernetes-list-type: set
                      x-kubernetes-validations:
                        - rule: size(self) == 1 || !('*' in self)
                          message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                    autoExecute:
                      description: "The tools that the gateway runs by itself when a model calls them. Default: none."
                      maxItems: 512
                      type: array
                      items:
                        type: string
                        maxLength: 128
                        pattern: ^[!-~]+$
                      x-kubernetes-list-type: set
                      x-kubernetes-validations:
                        - rule: size(self) == 1 || !('*' in self)
                          message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                    prefix:
                      description: "Its tools are named <prefix>-<tool>. Default: the Provider's name."
                      type: string
                      maxLength: 63
                      pattern: ^[A-Za-z0-9][-A-Za-z0-9_.]*$
                    credentialHeader:
                      description: "The header that carries a ProviderKey's credential as it is. Default: \"Authorization: Bearer <credential>\"."
                      type: string
                      maxLength: 128
                      pattern: ^[-A-Za-z0-9_]+$
                      x-kubernetes-validations:
                        - rule: "!self.matches('(?i)^(host|connection|keep-alive|upgrade|expect|te|transfer-encoding|content-.*|accept.*|mcp-.*)$')"
                          message: The transport sets this header. Name another, such as x-api-key.
              required:
                - type
              x-kubernetes-validations:
                - rule: self.type == 'mcp' || !has(self.mcp)
                  message: Only a Provider of type mcp takes mcp. Remove it.
                - rule: self.type != 'mcp' || ((!has(self.models) || size(self.models) == 0) && (!has(self.retries) || self.retries.max == 0) && !has(self.quirks) && !has(self.anthropicBetas) && !has(self.defaultPrice))
                  message: An MCP server has no models, and a tool is never run twice. Remove models, retries, quirks, anthropicBetas and defaultPrice.
                - rule: self.type != 'mock' || !has(self.baseUrl)
                  message: A mock calls no server. Remove baseUrl, or use type openai-compatible.
                - rule: self.type == 'huggingface' || !has(self.hubUrl)
                  message: Only a huggingface Provider takes hubUrl. Remove it.
            status:
              description: What the operator last saw.
              type: object
              properties:
                observedGeneration:
                  description: The generation that the operator last compiled.
                  type: integer
                  minimum: -9007199254740991
                  maximum: 9007199254740991
                conditions:
                  description: Ready is true once every serving gateway has loaded this generation.
                  type: array
                  items:
                    type: object
                    properties:
                      type:
                        type: string
                        description: Accepted, ResolvedRefs or Ready.
                      status:
                        type: string
                        enum:
                          - "True"
                          - "False"
                          - Unknown
                        description: Whether it holds.
                      reason:
                        type: string
                        description: The cause, as one word.
                      message:
                        type: string
                        description: The cause, and what to do about it.
                      observedGeneration:
                        type: integer
                        minimum: -9007199254740991
                        maximum: 9007199254740991
                        description: The generation that it describes.
                      lastTransitionTime:
                        type: string
                        format: date-time
                        description: When status last changed.
                    required:
                      - type
                      - status
                      - reason
                      - message
                      - observedGeneration
                      - lastTransitionTime
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - type
