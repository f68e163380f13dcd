# Generated from crds/schema by "make generate". Do not edit.
apiVersion: apiextensions.k8s.io/v1
kind: CustomResourceDefinition
metadata:
  name: virtualkeys.weir.dev
spec:
  group: weir.dev
  scope: Namespaced
  names:
    kind: VirtualKey
    listKind: VirtualKeyList
    plural: virtualkeys
    singular: virtualkey
    categories:
      - weir
  versions:
    - name: v1alpha1
      served: true
      storage: true
      subresources:
        status: {}
      additionalPrinterColumns:
        - name: Active
          type: string
          jsonPath: .spec.active
        - name: Secret
          type: string
          jsonPath: .status.secretName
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
          description: The token that an application holds, and what it may use.
          type: object
          required:
            - spec
          properties:
            spec:
              description: The desired VirtualKey.
              type: object
              properties:
                team:
                  description: The key's team. In a tenant namespace it comes from the namespace's label.
                  type: string
                  maxLength: 63
                  pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                customer:
                  description: The key's customer. In a tenant namespace it comes from the namespace's label.
                  type: string
                  maxLength: 63
                  pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
                active:
                  default: true
                  description: Set to false to refuse its requests.
                  type: boolean
                expiresAt:
                  description: Its requests are refused from this time on.
                  type: string
                  format: date-time
                secretRef:
                  description: Brings a token. Without it, one is minted into a Secret of the VirtualKey's name.
                  type: object
                  properties:
                    name:
                      type: string
                      maxLength: 253
                      pattern: ^[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*$
                      description: A Secret in the same namespace.
                    key:
                      default: token
                      description: The entry that holds the token.
                      type: string
                      maxLength: 253
                      pattern: ^[-._a-zA-Z0-9]+$
                  required:
                    - name
                rotation:
                  description: Rotation of a minted token. Changing the weir.dev/rotate annotation rotates it at once.
                  type: object
                  properties:
                    every:
                      description: Mints a new token when the current one is this old.
                      type: string
                      maxLength: 7
                      pattern: ^[0-9]{1,6}(s|m|h|d|w)$
                      x-kubernetes-validations:
                        - rule: "!self.startsWith('0')"
                          message: Write a duration above zero, such as 30d.
                    overlap:
                      description: "How long the old token keeps working after a rotation. Default: 1h."
                      type: string
                      maxLength: 7
                      pattern: ^[0-9]{1,6}(s|m|h|d|w)$
                requiredHeaders:
                  description: Headers that its requests must carry.
                  maxItems: 32
                  type: array
                  items:
                    type: string
                    maxLength: 128
                    pattern: ^[-A-Za-z0-9_]+$
                  x-kubernetes-list-type: set
                billing:
                  description: Keeps the cost of each of its requests for POST /v1/billing.
                  type: boolean
                providers:
                  maxItems: 128
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 253
                        pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*)$
                        description: A Provider, or "*" for every one that has no entry of its own.
                      models:
                        maxItems: 512
                        type: array
                        items:
                          type: string
                          maxLength: 512
                          pattern: ^[!-~]+$
                        x-kubernetes-list-type: set
                        x-kubernetes-validations:
                          - rule: size(self) == 1 || !('*' in self)
                            message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                        description: 'The models it may ask for: ["*"] for all, [] for none. "regex:<RE2>" matches whole names.'
                      blockedModels:
                        description: Models it may not use, by any alias, whatever models says.
                        maxItems: 512
                        type: array
                        items:
                          type: string
                          maxLength: 512
                          pattern: ^[!-~]+$
                        x-kubernetes-list-type: set
                      keys:
                        maxItems: 512
                        type: array
                        items:
                          type: string
                          maxLength: 253
                          pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*)$
                        x-kubernetes-list-type: set
                        x-kubernetes-validations:
                          - rule: size(self) == 1 || !('*' in self)
                            message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                        description: 'The ProviderKeys it may use: ["*"] for all, [] for none.'
                      weight:
                        description: Its share of requests that name no provider. Without one it is never drawn, but works by name.
                        type: number
                        minimum: 0
                        maximum: 1000000
                    required:
                      - name
                      - models
                      - keys
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                  description: What the key may use. Anything not listed is refused.
                mcp:
                  description: "The MCP tools that the key may use. Default: none."
                  maxItems: 128
                  type: array
                  items:
                    type: object
                    properties:
                      name:
                        type: string
                        maxLength: 253
                        pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*)$
                        description: A Provider of type mcp, or "*" for every one that has no entry of its own.
                      tools:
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
                        description: "The tools it may use, by the server's own names: [\"*\"] for all, [] for none."
                      keys:
                        maxItems: 512
                        type: array
                        items:
                          type: string
                          maxLength: 253
                          pattern: ^(\*|[a-z0-9]([-a-z0-9]*[a-z0-9])?(\.[a-z0-9]([-a-z0-9]*[a-z0-9])?)*)$
                        x-kubernetes-list-type: set
                        x-kubernetes-validations:
                          - rule: size(self) == 1 || !('*' in self)
                            message: '"*" already means all. Write ["*"] alone, or list the names without it.'
                        description: 'The ProviderKeys it may use: ["*"] for all, [] for none.'
                    required:
                      - name
                      - tools
                      - keys
                  x-kubernetes-list-type: map
                  x-kubernetes-list-map-keys:
                    - name
                cacheGroup:
                  description: "Keys of one namespace that name the same group share cached replies. Default: it shares none."
                  type: string
                  maxLength: 63
                  pattern: ^[A-Za-z0-9]([-A-Za-z0-9_.]*[A-Za-z0-9])?$
              required:
                - providers
              x-kubernetes-validations:
                - rule: "!has(self.secretRef) || !has(self.rotation)"
                  message: Weir rotates only the tokens that it mints. Remove rotation or secretRef.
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
                secretName:
                  description: The Secret that holds the token.
                  type: string
                mintedAt:
                  description: When the current token was minted.
                  type: string
                  format: date-time
