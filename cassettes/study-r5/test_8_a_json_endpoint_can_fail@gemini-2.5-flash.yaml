urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_8_a_json_endpoint_can_fail
  model: gemini-2.5-flash
interactions:
- request:
    method: POST
    uri: https://generativelanguage.googleapis.com/v1/models/gemini-2.5-flash:generateContent
    headers:
      content-type:
      - application/json
    body: |
      {
        "contents": [
          {
            "parts": [
              {
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://api.github.com/repos/agent-ecosystem/agent-docs-spec"
              }
            ],
            "role": "user"
          }
        ],
        "tools": [
          {
            "urlContext": {}
          }
        ],
        "generationConfig": {}
      }
  response:
    status:
      code: 200
      message: OK
    headers:
      content-type:
      - application/json
    body:
      string: |
        {
          "candidates": [
            {
              "content": {
                "role": "model",
                "parts": [
                  {
                    "text": ""
                  }
                ]
              },
              "finishReason": "STOP",
              "urlContextMetadata": {
                "urlMetadata": [
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_ERROR",
                    "retrievedUrl": "https://api.github.com/repos/agent-ecosystem/agent-docs-spec"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 37,
            "candidatesTokenCount": 45,
            "toolUsePromptTokenCount": 112,
            "thoughtsTokenCount": 59,
            "totalTokenCount": 253
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
