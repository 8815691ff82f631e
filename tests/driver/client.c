/* Uses the library with no loader, through its header alone. */

#include <stdio.h>

#include "lapilli.h"

#define CHECK(condition) \
    if (!(condition)) return fprintf(stderr, "failed: %s\n", #condition), 1
#define FIND(instance, name) ((PFN_##name)vk_icdGetInstanceProcAddr(instance, #name))

/* An export must have the type that Khronos gives the command, and a look-up must find it too. */
#define CHECK_EXPORT(instance, name) \
    PFN_##name exported_##name = name; \
    CHECK(exported_##name != NULL && FIND(instance, name) != NULL)

int main(void) {
    uint32_t version = 1000;
    CHECK(vk_icdNegotiateLoaderICDInterfaceVersion(&version) == VK_SUCCESS);

    VkInstanceCreateInfo info = {.sType = VK_STRUCTURE_TYPE_INSTANCE_CREATE_INFO};
    VkInstance instance;
    CHECK(FIND(NULL, vkCreateInstance)(&info, NULL, &instance) == VK_SUCCESS);
    CHECK(valid_loader_magic_value(instance));
    CHECK(vk_icdGetInstanceProcAddr(instance, "vkNoSuchCommand") == NULL);
    CHECK(vk_icdGetPhysicalDeviceProcAddr(instance, "vkGetPhysicalDeviceProperties") != NULL);
    CHECK(vk_icdGetPhysicalDeviceProcAddr(instance, "vkCmdDraw") == NULL);

    CHECK_EXPORT(instance, vkCmdBindIndexBuffer);
    CHECK_EXPORT(instance, vkCmdDraw);
    CHECK_EXPORT(instance, vkCmdDrawIndexed);
    CHECK_EXPORT(instance, vkCmdDrawIndirect);
    CHECK_EXPORT(instance, vkCmdDrawIndexedIndirect);
    CHECK_EXPORT(instance, vkCmdDrawMeshTasksNV);
    CHECK_EXPORT(instance, vkCmdDrawMeshTasksIndirectNV);
    CHECK_EXPORT(instance, vkCmdDrawMeshTasksIndirectCountNV);

    uint32_t count = 1;
    VkPhysicalDevice device;
    VkPhysicalDeviceProperties properties;
    CHECK(FIND(instance, vkEnumeratePhysicalDevices)(instance, &count, &device) == VK_SUCCESS);
    FIND(instance, vkGetPhysicalDeviceProperties)(device, &properties);
    FIND(instance, vkDestroyInstance)(instance, NULL);

    printf("%s, interface version %u\n", properties.deviceName, version);
    return 0;
}
