urlcontext:
  format: 1
  origin: reconstructed
  date: '2026-03-07'
  sdk: google-genai-sdk/3.12.0
  test: test_url_context.py::test_3_five_pages_come_back_in_another_order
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
                "text": "Read each URL below, and say in one sentence what it holds.\nhttps://ai.google.dev/gemini-api/docs/url-context\nhttps://ai.google.dev/gemini-api/docs/google-search\nhttps://ai.google.dev/gemini-api/docs/function-calling\nhttps://ai.google.dev/gemini-api/docs/code-execution\nhttps://ai.google.dev/gemini-api/docs/long-context"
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
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/long-context"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/google-search"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/url-context"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/function-calling"
                  },
                  {
                    "urlRetrievalStatus": "URL_RETRIEVAL_STATUS_SUCCESS",
                    "retrievedUrl": "https://ai.google.dev/gemini-api/docs/code-execution"
                  }
                ]
              }
            }
          ],
          "usageMetadata": {
            "promptTokenCount": 110,
            "candidatesTokenCount": 205,
            "toolUsePromptTokenCount": 27506,
            "thoughtsTokenCount": 47,
            "totalTokenCount": 27868
          },
          "modelVersion": "gemini-2.5-flash"
        }
version: 1
